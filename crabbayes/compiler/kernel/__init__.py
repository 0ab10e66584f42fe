"""A lowered graph and its adjoint as one function of machine code.

XLA spends most of a gradient on copying small tables and on starting small operations. Here a
look-up is a list of addresses and costs nothing, and neighbouring operations share a loop.

    recording → tape → fusion → sweeps → memory → assembly → machine → program
"""
