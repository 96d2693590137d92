"""`flowdispatch simulate`: compares dispatching policies by running a virtual factory under each of them."""
