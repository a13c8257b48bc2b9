"""What `tune` says of its file: a verdict for the terminal, and a page with all the rest."""
