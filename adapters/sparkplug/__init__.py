"""Sparkplug B 3.0: a host application that hears machines, and an edge node that offers their dispatch lists."""
