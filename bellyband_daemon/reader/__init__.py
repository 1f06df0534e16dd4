"""The LLRP connection: bytes from a reader in, reads on the stream's clock out.

link          reconnects for ever
connection    owns one socket
session       decides what each frame means, and when the reader counts as lost
handshake     the requests that set the reader up
rospec        what it is told to read and report
troubles      unplugged antennas, and the reader's own complaints
capabilities  holds the config against what the reader can do
framing       cuts bytes into frames
reports       decodes tag reports
timeline      moves them from the reader's clock to the stream's
"""
