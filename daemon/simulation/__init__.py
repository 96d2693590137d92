"""The closed loop: the dispatcher and the virtual factory, with no broker and no real clock between them."""
