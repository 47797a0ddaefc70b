"""Rules that size the confidence set."""

from lowrank_lqr.radii.paper import paper_radii
from lowrank_lqr.radii.practical import practical_radii
from lowrank_lqr.radii.rule import Rule
from lowrank_lqr.radii.sound import sound_radii

RULES: dict[str, Rule] = {"practical": practical_radii, "paper": paper_radii, "sound": sound_radii}
