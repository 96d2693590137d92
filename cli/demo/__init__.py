"""`flowdispatch demo`: a daemon, a broker and a virtual factory in one process, and a display of what they do."""
