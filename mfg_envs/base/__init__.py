"""What everything else stands on: errors, array types, text files, display, threads and memory."""
