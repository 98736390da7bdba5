"""How many answers a simple random review needs to match the stratified one. Exact, given the truth."""

import numpy as np
import pandas as pd

from undercount.correction.forecast import gradient_table
from undercount.correction.stratified import StratifiedSample
from undercount.studies.wmr.linked import Linked


def answers_needed(linked: Linked, design: pd.DataFrame, gradient: np.ndarray) -> dict[str, float]:
    """As multiples of the stratified review's answers, for the same variance of the estimate.

    `gradient` is the estimate's slope in each cell of `linked.perfect`. `simple` scales the errors found up
    to the register; `post_stratified` does so within each observed pattern, as the paper's ratio does.
    """
    truth = linked.truth
    slopes = gradient_table(linked.counts, linked.perfect.assign(slope=gradient))
    bit, stratum, records = 1 << truth["step"], truth["stratum"], truth["records"]
    gain = [
        slopes[truth[name] | bit, stratum] - slopes[truth[name], stratum] for name in ("true", "observed")
    ]
    effect = gain[0] - gain[1]

    def squares(key: np.ndarray) -> np.ndarray:
        """Each row's part of the sum of squares within the sets that `key` numbers."""
        size = np.maximum(np.bincount(key, records), 1)
        mean = np.bincount(key, records * effect) / size
        return records * (effect - mean[key]) ** 2 * (size / np.maximum(size - 1, 1))[key]

    review_class, size, sample = (
        design[name].to_numpy()[truth["row"]] for name in ("review_class", "class_records", "class_sample")
    )
    weight = StratifiedSample(size, sample).design_weight
    stratified = squares(review_class) @ (weight - 1)
    step = truth["step"]
    share = (np.bincount(step, records / weight) / np.maximum(np.bincount(step, records), 1))[step]
    designs = {"simple": squares(step), "post_stratified": squares(bit + truth["observed"])}
    return {name: float((part / share).sum() / (stratified + part.sum())) for name, part in designs.items()}
