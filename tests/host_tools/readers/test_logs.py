import pytest

from host_tools.errors import InputError
from host_tools.readers.loads import read_load
from host_tools.readers.logs import OcvTable, read_log, read_log_or_table
from host_tools.readers.options import ReadOptions

# Half an hour at rest, then half an hour each at -2 A and +1 A.
EXPORTS = {
    "plain": "time_s,current_A,voltage_V\n0,0,3.7\n1800,0,3.7\n3600,-2,3.5\n5400,1,3.65",
    "no units": "time,current,voltage\n0,0,3.7\n1800,0,3.7\n3600,-2,3.5\n5400,1,3.65",
    "dates": "Timestamp,I (mA),U (mV)\n2024-02-29 23:00:00,0,3700\n2024-02-29 23:30:00,0,3700\n"
    "2024-03-01 00:00:00,-2000,3500\n2024-03-01 00:30:00,1000,3650",
    "Arbin": "Test_Time(s),Step_Time(s),Current(A),Voltage(V),Charge_Capacity(Ah),Discharge_Capacity(Ah)\n"
    "0,0,0,3.7,0,0\n1800,1800,0,3.7,0,0\n3600,1800,-2,3.5,0,1\n5400,1800,1,3.65,0.5,0",
    "BioLogic": "EC-Lab ASCII FILE\nNb header lines : 4\n\ntime/h\tEwe/V\t<I>/mA\t(Q-Qo)/mA.h\n0\t3,7E+000\t0\t0\n"
    "0,5\t3,7E+000\t0\t0\n1\t3,5E+000\t-2E+003\t-1E+003\n1,5\t3,65E+000\t1E+003\t-5E+002",
    "Bitrode": "Time(s),StepTime(s),Current(A),Voltage(V),Capacity(Ah),Mode,\n0,0,0,3.7,0,REST,\n"
    "1800,1800,0,3.7,0,REST,\n3600,1800,-2,3.5,-1,DCHG,\n5400,1800,1,3.65,0.5,CHRG,",
    "Maccor": "Today's Date:\t1 May 2020\nRec#\tTestTime\tAmp-hr\tAmps\tVolts\tState\n1\t 0d 00:00:0\t0\t0\t3.7\tR\n"
    "2\t 0d 00:30:0\t0\t0\t3.7\tR\n3\t 0d 01:00:0\t1\t2\t3.5\tD\n4\t 0d 01:30:0\t0.5\t1\t3.65\tC",
    "Neware": "Step Type,Time,Cumulative Time,Current(mA),Voltage(V)\nRest,00:00:00,00:00:00,0,3.7\n"
    "Rest,00:30:00,00:30:00,0,3.7\nCC DChg,00:30:00,01:00:00,-2000,3.5\nCC Chg,00:30:00,01:30:00,1000,3.65",
}


@pytest.mark.parametrize("name", EXPORTS)
def test_every_tester_s_export_gives_the_same_log(save, name):
    log = read_log(save(EXPORTS[name]))
    assert log.time_s == [0, 1800, 3600, 5400]
    assert log.current_a == [0, 0, -2, 1]
    assert log.voltage_v == [3.7, 3.7, 3.5, 3.65]
    assert log.ah == [0, 0, -1, -0.5]


def test_discharge_counted_as_positive_is_noticed_and_settled(save):
    path = save("time_s,current_A,voltage_V\n0,0,3.7\n1800,0,3.7\n3600,2,3.5\n5400,-1,3.65")
    with pytest.raises(InputError, match="--current-sign discharge"):
        read_log(path)
    assert read_log(path, ReadOptions(current_sign="discharge")).current_a == [0, 0, -2, 1]


def test_a_counter_that_knows_of_rows_left_out_is_kept(save):
    assert read_log(save("time_s,current_A,voltage_V,ah\n0,0,3.7,0\n9,0,3.6,-0.5\n18,-1,3.5,-0.6")).ah == [
        0,
        -0.5,
        -0.6,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,voltage_V\n0,3.7\n1,3.7", "no current column"),
        ("time_s,current_A,voltage_V\n0,0,3.7", "two rows"),
        ("time_s,current_A,voltage_V\n5,0,3.7\n1,0,3.7", "line 3.*earlier"),
        ("time_s,current_A,voltage_V\n0,0,3.7\n1,0", "line 3.*empty"),
        ("time_s,current_A,voltage_V\n0,0,48\n1,0,48", "line 2.*outside"),
        ("date,current_A,voltage_V\n01/02/2024 10:00,0,3.7\n02/02/2024 10:00,0,3.7", "reads two ways"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        read_log(save(text))


def test_an_ocv_table_in_fractions_and_falling_order(save):
    table = read_log_or_table(save("SOC,OCV\n1,4.2\n0.5,3.7\n0,3.0"))
    assert isinstance(table, OcvTable)
    assert (table.soc_pct, table.voltage_v) == ([0, 50, 100], [3.0, 3.7, 4.2])


def test_a_load_profile_needs_its_units(save):
    assert read_load(save("Time (min);Current (mA)\n0;-500\n1,5;300")) == [(0, -0.5), (90, 0.3)]
    with pytest.raises(InputError, match="time_s"):
        read_load(save("time,current_a\n0,1\n5,2"))


@pytest.mark.parametrize(
    ("name", "rows", "time_s", "current_a", "voltage_v", "ah"),
    [
        ("testers/arbin_a123_ocv.csv", 299, 8992.773566, -0.076651938, 3.409773588, -0.03818553),
        ("testers/biologic_btlab.txt", 297, 29.524, -0.89986578, 3.5002155, -0.00487531),
        ("testers/maccor_m50.txt", 296, 6487.16, 0, 3.17464, -0.63781),
        ("testers/neware_flat.csv", 999, 48300, -0.0002487, 0.2127, -0.00035233),
        ("cells/leaf2013_25C_hppc_bitrode_raw.csv", 13248, 58968.2, -10, 3.0, None),
    ],
)
def test_the_last_row_of_a_real_export(measured, name, rows, time_s, current_a, voltage_v, ah):
    log = read_log(measured / name)
    assert len(log.time_s) == rows
    assert (log.time_s[-1], log.current_a[-1], log.voltage_v[-1]) == pytest.approx((time_s, current_a, voltage_v))
    assert ah is None or log.ah[-1] == pytest.approx(ah, rel=1e-3)
