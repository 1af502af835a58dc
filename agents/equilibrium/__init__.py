"""The one outer loop, and the methods that it runs."""
