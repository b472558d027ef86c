"""The optional packages that formulas need."""

from ...._support.messages import Phrase
from ...._support.optional import require

formulaic = require("formulaic", Phrase.FROM_FORMULA)
transforms = require("formulaic.transforms", Phrase.FROM_FORMULA).TRANSFORMS
pandas = require("pandas", Phrase.FROM_FORMULA)
