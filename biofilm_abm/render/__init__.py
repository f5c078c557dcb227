"""What all pictures share. Reads datasets and tables only."""
