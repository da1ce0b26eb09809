"""Against what other people wrote: device captures, tshark and the synchrophasor package."""

import collections
import collections.abc
import json
import re
import shutil
import subprocess

import dpkt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridbeat_protocol import c37118
from gridbeat_protocol.c37118 import (
    Analog,
    Component,
    Config,
    Configured,
    Data,
    DataCodec,
    Format,
    FrameType,
    Phasor,
    encode_config,
)
from tests.protocol.c37118_cases import FORMATS, T0_NS, config, pieces, receive, station

VALUES = {
    "phasors": [1000 * np.exp(0.5j), 100 * np.exp(-2j)],
    "frequency": 50.125,
    "rocof": -0.25,
    "analogs": 42,
    "digitals": 0x3C12,
}


@pytest.mark.parametrize("name", ["1PMU_TCP", "1PMU_UDP", "2PMUsInSync_TCP", "4in1PMU_TCP"])
def test_captures_decode_as_tshark_reads_them(data_dir, name):
    path = data_dir / "c37118" / f"C37.118_{name}.bin"
    content = path.read_bytes()
    events = receive(*pieces(content, range(0, len(content), 1460)))
    assert {type(event) for event in events} == {Configured, Data}
    for expected in json.loads(path.with_suffix(".expected.json").read_text())["streams"]:
        own = [event for event in events if event.config.idcode == expected["idcode"]]
        runs = [event for event in own if isinstance(event, Data)]
        counts = {"cfg2": len(own) - len(runs), "data": sum(map(len, runs))}
        assert counts == expected["frames_by_type"]
        check_config(own[0].config, expected)
        rows = [(run, row) for run in runs for row in range(len(run))]
        for (run, row), frame in zip(rows, expected["first_data_frames"], strict=False):
            check_frame(run, row, frame)


def check_config(stream, expected):
    assert (stream.time_base, stream.data_rate) == (expected["time_base"], expected["data_rate"])
    for block, want in zip(stream.stations, expected["stations"], strict=True):
        got = {
            "name": block.name,
            "idcode": block.idcode,
            "format": block.format,
            "phasor_names": [each.name for each in block.phasors],
            "phunit": [f"{ph.current:02x}{round(ph.scale * 1e5):06x}" for ph in block.phasors],
            "analog_names": [each.name for each in block.analogs],
            "digital_words": len(block.digitals),
            "fnom_hz": block.nominal,
            "cfgcnt": block.change_count,
        }
        assert got == {key: want[key] for key in got}


def check_frame(run, row, frame):
    assert run.time_ns[row] == frame["soc"] * 10**9 + round(frame["fraction_ms"]) * 10**6
    assert run.time_flags[row] == frame["time_quality_byte"]
    for index, want in enumerate(frame["pmus"]):
        got = run.station(index)
        assert got.stat[row] == want["stat"]
        assert got.frequency[row] == pytest.approx(want["freq_hz"], abs=1e-9)
        assert got.rocof[row] == pytest.approx(want["rocof_hz_s"], abs=1e-9)
        phasors = [complex(real, imaginary) for _, _, real, imaginary in want["phasors"]]
        assert_allclose(got.phasors[row], phasors, rtol=0, atol=1e-3)
        assert_allclose(got.analogs[row], want["analogs"], rtol=0, atol=1e-3)
        assert got.digitals[row].tolist() == want["digitals"]
        assert got.usable[row] == (want["freq_hz"] != 65.536)


@pytest.fixture(scope="module")
def dissected(tmp_path_factory):
    """What tshark prints for each of our frames, by name."""
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    scaled = config(
        Format.POLAR,
        phasors=(Phasor("V1", False, 0.5, 0.25, Component.POSITIVE), Phasor("IB", True, 0.125)),
        analogs=(Analog("P", scale=0.5, offset=2),),
        latitude=54.5,
        service_class="P",
        window_us=40_000,
    )
    frames = {
        "command": c37118.encode_command(7, c37118.CommandCode.SEND_CFG3),
        "header": c37118.encode_header(7, "Bay 1"),
        "cfg1": encode_config(config(), FrameType.CFG1)[0],
    }
    for data_format in FORMATS:
        stream = config(data_format)
        frames["cfg2", data_format] = encode_config(stream)[0]
        frames["data", data_format] = DataCodec(stream).encode(T0_NS + 20_000_000, **VALUES)
    frames["cfg3"] = encode_config(scaled, FrameType.CFG3)[0]
    frames["scaled"] = DataCodec(scaled).encode(T0_NS, **VALUES)
    path = tmp_path_factory.mktemp("tshark") / "frames.pcap"
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, linktype=101)  # raw IP
        for frame in frames.values():
            udp = dpkt.udp.UDP(sport=4713, dport=4713, ulen=8 + len(frame), data=frame)
            writer.writepkt(dpkt.ip.IP(src=b"\x7f\0\0\1", dst=b"\x7f\0\0\2", p=17, data=udp), 0)
    command = ["tshark", "-n", "-r", path, "-O", "synphasor"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return dict(zip(frames, re.split(r"^Frame \d+:", text, flags=re.MULTILINE)[1:], strict=True))


def test_tshark_finds_no_fault_in_any_frame(dissected):
    for text in dissected.values():
        assert "Checksum Status: Good" in text
        assert not re.search("Malformed|Expert Info", text)


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("command", ["Command Frame", "send CFG-3 frame"]),
        ("header", ["Header Frame", "Framesize: 21"]),
        ("cfg1", ["Configuration Frame 1", '"North', "50Hz", "50 frame(s) per second"]),
        (("cfg2", Format.INTEGER), ["Configuration Frame 2", "50000 * 10^-5, unit: Volt"]),
        ("cfg3", ["Configuration Frame 3", "Positive sequence", "54.5", "Protection", "40000"]),
    ],
)
def test_tshark_reads_our_other_frames(dissected, name, phrases):
    for phrase in phrases:
        assert phrase in dissected[name]


@pytest.mark.parametrize("name", [*(("data", each) for each in FORMATS), "scaled"], ids=str)
def test_tshark_reads_our_values(dissected, name):
    text = dissected[name]

    def number(pattern):
        return float(re.search(pattern + r"\s*(-?[\d.]+)", text)[1])

    parts = re.findall(r"alt\s*(-?[\d.]+)\+j\s*(-?[\d.]+)", text)
    phasors = [complex(float(real), float(imaginary)) for real, imaginary in parts]
    assert_allclose(phasors, VALUES["phasors"], rtol=1e-3)
    assert number("(?i)actual frequency(?: value)?:") == 50.125
    assert number("Rate of change of frequency:") == -0.25
    assert number(r'Analog value #1: "P *",') == 42
    assert "0x3c12" in text
    assert number(r"Fraction of second \(raw\):") == (0 if name == "scaled" else 20_000)


@pytest.fixture
def pypmu(monkeypatch):
    monkeypatch.setattr(collections, "Sequence", collections.abc.Sequence, raising=False)
    return pytest.importorskip("synchrophasor.frame")


# That package takes a float frequency for a deviation, so those formats cannot be compared.
@pytest.mark.parametrize("data_format", FORMATS[:8])
def test_synchrophasor_reads_our_frames(pypmu, data_format):
    stream = Config(7, 50, (station(data_format), station(data_format, name="South", idcode=2)))
    theirs = pypmu.CommonFrame.convert2frame(encode_config(stream)[0])
    assert [name.strip() for name in theirs.get_station_name()] == ["North", "South"]
    values = VALUES | {"phasors": VALUES["phasors"] * 2}
    frame = DataCodec(stream).encode(T0_NS + 20_000_000, **values)
    read = pypmu.CommonFrame.convert2frame(frame, theirs).get_measurements()
    assert read["time"] == pytest.approx(1_700_000_000.02, abs=1e-6)
    south = read["measurements"][1]
    assert (south["frequency"], south["analog"], south["digital"]) == (50.125, [42], [0x3C12])
    magnitudes, angles = np.transpose(south["phasors"])
    if data_format & (Format.POLAR | Format.FLOAT_PHASORS) == Format.POLAR:
        # Unlike tshark, it multiplies an integer angle by PHUNIT, in place of 1e-4.
        angles *= 1e-4 / np.array([each.scale for each in stream.stations[1].phasors])
    assert_allclose(magnitudes * np.exp(1j * angles), VALUES["phasors"], rtol=1e-3)


def test_we_read_synchrophasor_frames(pypmu):
    names, units = ["VA", "P", *["bit"] * 16], ([(915527, "v")], [(1, "rms")], [(0, 0xFFFF)])
    theirs = pypmu.ConfigFrame2(7, 10**6, 1, "West", 9, 5, 1, 1, 1, names, *units, 60, 3, 30)
    frame = pypmu.DataFrame(7, 0, [(40000, -15708)], -20, 150, [2.5], [5], theirs, 1_700_000_000, 1)
    others = [pypmu.CommandFrame(7, "start"), pypmu.HeaderFrame(7, "Bay 1")]
    _, data, *rest = receive(*(each.convert2bytes() for each in [theirs, frame, *others]))
    assert rest == [c37118.Command(7, c37118.CommandCode.START), c37118.Header(7, "Bay 1")]
    assert data.time_ns == T0_NS
    assert_allclose(data.phasors, 40000 * 9.15527 * np.exp(-1.5708j))
    assert_allclose([data.frequency, data.rocof, data.analogs], [[[59.98]], [[1.5]], [[2.5]]])
    assert data.digitals == 5
