"""The language server: an editor's requests in, answers out. It starts in `requests.serve`."""
