"""Demands from a population."""

import numpy as np
import pandas as pd

from leakloc.design.demands import DemandForecast, spread_by_length
from leakloc.hydraulics.model import ModelSource, load_model
from leakloc.hydraulics.units import HOUR_S
from leakloc.notes import Notes

__all__ = ["DemandForecast", "spread_demand"]


def spread_demand(model: ModelSource, forecast: DemandForecast) -> pd.DataFrame:
    """Each junction's share of the forecast's peak flow, by the length of its pipes: `demand_m3h` and `demand_ls`."""
    network = load_model(model, Notes()).network
    is_junction = np.arange(network.node_count) < network.junction_count
    demand_m3s = spread_by_length(forecast, network.from_node, network.to_node, network.length_m, is_junction)
    demands = {"demand_m3h": demand_m3s * HOUR_S, "demand_ls": demand_m3s * 1000}
    return pd.DataFrame(demands, pd.Index(network.node_ids, name="node"))[is_junction]
