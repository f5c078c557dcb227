"""Web pages that work offline."""
