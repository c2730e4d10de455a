"""Users and what they may do. No sockets: the server asks, and acts on the answers."""
