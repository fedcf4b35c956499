"""Scenario keys in words and units, for the axes and tables of a paper."""

from channel_oracle.scenario.options import OPTIONS_KEY

_UNITS = {
    "db": "dB",
    "dbm": "dBm",
    "m": "m",
    "ms": "ms",
    "hz": "Hz",
    "mhz": "MHz",
    "ghz": "GHz",
    "kbps": "kbit/s",
    "kmh": "km/h",
    "bytes": "bytes",
    "packets": "packets",
    "frames": "frames",
}
# Only the keys whose own names would not be clear to the reader of a paper.
_WORDS = {
    "run.frames": "Length of the run",
    "run.frame_ms": "Frame length",
    "cell.relays": "Number of relays",
    "cell.direct_users": "Number of inner users",
    "cell.subchannels": "Number of subchannels",
    "cell.subcarriers": "Number of subcarriers",
    "cell.radius_m": "Cell radius",
    "cell.relay_distance_m": "Distance from the BS to the relays",
    "cell.users": "Site",
    "radio.snr_db": "SNR at the cell edge",
    "radio.power_dbm": "Total power of the BS",
    "radio.relay_power_db": "Relay power relative to the BS",
    "radio.backhaul_gain_db": "Backhaul antenna gain",
    "radio.shadowing_db": "Standard deviation of shadowing",
    "radio.shadowing_distance_m": "Correlation distance of shadowing",
    "radio.csit_delay_frames": "Age of the channel estimates",
    "radio.csit_error": "Variance of the CSIT error",
    "radio.outage": "Target outage probability",
    "radio.doppler_hz": "Doppler shift",
    "radio.backhaul_doppler_hz": "Backhaul Doppler shift",
    "radio.backhaul_rice_db": "Backhaul Rice factor",
    "radio.carrier_ghz": "Carrier frequency",
    "primary.activity": "Primary user activity (probability)",
    "primary.relay_activity": "Primary activity near relays (probability)",
    "primary.false_alarm": "False alarm probability",
    "primary.detection": "Detection probability",
    "primary.interference_db": "Interference limit over noise",
    "primary.distance_m": "Distance to the primary user",
    "primary.coherence_frames": "Coherence time of primary users",
    "primary.memory": "Sensing with memory",
    "primary.max_collision": "Limit on the collision probability",
    "primary.sensing_ms": "Sensing time",
    "primary.blocking_db": "Blocking level over noise",
    "traffic.model": "Traffic model",
    "traffic.rate_kbps": "Offered load per user",
    "traffic.packet_bytes": "Packet size",
    "traffic.queue_packets": "Queue size",
    "traffic.on_ms": "Mean length of a burst",
    "traffic.off_ms": "Mean pause between bursts",
    "mobility.model": "Mobility model",
    "mobility.hysteresis_db": "Handover hysteresis",
    "mobility.interruption_ms": "Handover interruption",
    "scheduler.window": "Averaging window (frames)",
    "scheduler.segments": "Segments in a report",
    "scheduler.buffer_frames": "Relay buffer size",
    "control.period_frames": "Report period",
    "control.delay_frames": "Report delay",
    "control.coding": "Coding of control messages",
    "control.bits_per_symbol": "Control channel efficiency (bit/symbol)",
    "faults.report_loss": "Probability of losing a report",
    "faults.grant_loss": "Probability of losing a grant",
}


def unit_of(key: str) -> str | None:
    """The unit that the key's name ends with, if any."""
    return _UNITS.get(key.replace(".", "_").rpartition("_")[2]) if "_" in key or key in _WORDS else None


def key_label(key: str) -> str:
    """For example, "Offered load per user (kbit/s)" for traffic.rate_kbps."""
    name, unit = key.removeprefix(f"{OPTIONS_KEY}.") if OPTIONS_KEY in key else key.partition(".")[2], unit_of(key)
    words = (name.rpartition("_")[0] if unit else name).replace("_", " ")
    words = _WORDS.get(key, words[:1].upper() + words[1:])
    return f"{words} ({unit})" if unit else words
