"""The g-formula."""
