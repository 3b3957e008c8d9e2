"""Results on disk: one path that writes them in every format, and one that reads them back."""
