"""Movies and figures, drawn with matplotlib."""
