"""From Pyomo rules to a ``Program``.

The definition is simple: call the rule at every node, and read the block that it filled.
Tracing, one call with symbols for many nodes, is an optimisation that is checked against it.

=============== ==========================================================================
``build``       The door: checks the arguments, and runs the steps below.
``sums``        ``total`` and ``expected``, for use in a rule.
``embed``       An existing Pyomo model as (part of) a rule.
``_node``       The block that a rule receives, and the watch on what a rule makes.
``_call``       One call of a rule.
``_reading``    Its block (``_members``) and expressions (``_linear``) become a ``_record``.
``_walk``       The calls all over a subtree: node by node, or traced.
``_operations`` Chooses among those ways.
``_symbols``    What a traced call sees of the data; ``_stand_in``: of its strategic nodes.
``_check``      Compares traced calls with real ones.
``_gather``     Records become the layouts and blocks of a program.
=============== ==========================================================================

Pyomo is slow to import and a solver's workers never need it, so the three public modules import
the others only when they are used.
"""
