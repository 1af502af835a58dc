"""What a solve returns, its file, and the fingerprints that tie a stored result to a request."""
