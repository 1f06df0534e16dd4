"""The core: reads and the time go in, events come out. No sockets, clock or files."""
