"""Messages, topics, sockets and recordings."""
