"""RESP2 and RESP3: bytes in, requests out; replies in, bytes out."""
