"""Results as text, HTML, LaTeX, Word, JSON and charts."""
