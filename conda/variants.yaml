# Left to itself, the build takes the newest Python, before the dependencies have packages for it.
python: ["3.13"]
