"""`--report`: one self-contained page about a result. `write.py` has the way in."""
