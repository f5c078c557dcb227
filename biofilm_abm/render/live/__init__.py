"""A colony that grows on a page. Only what shows or serves the page needs Solara."""
