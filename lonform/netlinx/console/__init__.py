"""A master's text console, over telnet, SSH or the serial program port."""
