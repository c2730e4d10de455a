"""The bus's core alone, with no keys, log or stream. It is light enough for 1,000 members."""
