"""The link budget: the scenario's powers, losses and noise in real units."""

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.link_budget import THERMAL_NOISE_DBM_PER_HZ, link_budget
from cogrelay.reports.page import Section, Table, Text


def budget_section(scenario: Scenario) -> Section:
    budget, radio = link_budget(scenario), scenario.radio
    noise = f"{THERMAL_NOISE_DBM_PER_HZ:g} dBm/Hz over {radio.bandwidth_mhz:g} MHz"
    rows = [
        ("Power of the BS", budget.bs_power_dbm, "dBm", "On all subchannels together."),
        ("Path loss to the cell's edge", budget.rim_loss_db, "dB", f"At {scenario.cell.radius_m:,.0f} m."),
        ("Noise", budget.noise_dbm, "dBm", f"{noise}, with a noise figure of {radio.noise_figure_db:g} dB."),
        ("SNR at the cell's edge", budget.rim_snr_db, "dB", "The power, minus the path loss, minus the noise."),
        *[("Power of each relay", budget.relay_power_dbm, "dBm", "On all subchannels together.")]
        * bool(scenario.cell.relays),
        ("Noise on one subchannel", budget.subchannel_noise_dbm, "dBm", ""),
        ("Interference limit", budget.interference_limit_dbm, "dBm", "At a primary user, on one subchannel."),
    ]
    lead = "These figures leave out shadowing and fading."
    if radio.power_dbm is None:
        lead += " The scenario gives the SNR, so the powers are those that would be needed to reach it."
    cells = [(name, f"{value:z.1f} {unit}", note) for name, value, unit, note in rows]
    return Section("Link budget", [Text(lead), Table("Powers and losses", ("Quantity", "Value", "Note"), cells, {1})])
