"""The figures and claims of the papers, written against the public API."""
