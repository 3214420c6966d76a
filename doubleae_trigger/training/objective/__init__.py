"""What training minimises, with one file for each term. Private.

_paper     the paper's Eq. 2: both reconstruction losses, and DisCo
_disco     the distance correlation that Eq. 2 uses, in O(n log n)
_cuts      the thresholds that the next two work with
_closure   added: the ABCD prediction must hold in the tails
_teaching  added: the teacher's outliers must lie above both thresholds
_cost      added: weights cost adders
_total     their sum over the categories
"""
