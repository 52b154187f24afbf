"""The NRLMSISE-00 atmosphere (Picone, Hedin, Drob and Aikin 2002), above 72.5 km.

``variations``, ``temperature`` and ``density`` are the model, ``weather`` chooses its indices, and ``fit`` tabulates it
for the integrator. The model is US Government material, and is not subject to copyright protection.
"""
