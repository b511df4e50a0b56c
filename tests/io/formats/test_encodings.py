"""Legacy code pages."""

import pytest

from tests.io.samples import ISO, VALUES, lines


@pytest.mark.parametrize(
    ("page", "headers"),
    [
        ("gbk", ["时间;温度", "日期;销售额", "时间;值", "时间;压力(kPa)"]),
        (
            "cp1250",
            ["Czas;Wartość", "Data;Ciśnienie", "Dátum;Hőmérséklet", "Datum;Spotřeba", "Čas;Průtok", "Data;Zużycie"],
        ),
        (
            "cp1252",
            ["Zeit;Größe", "Date;Coût", "Fecha;Año", "Data;Pressão", "Dato;Strøm", "time;µg/m³", "t;Quantité élevée"],
        ),
        ("cp1251", ["Дата;Цена"]),
        ("cp932", ["日時;温度", "時刻;データ"]),
        ("cp949", ["시간;온도"]),
    ],
)
def test_code_pages(page, headers, table):
    for header in headers:
        frame = table(lines(header, ISO, VALUES).encode(page))
        assert f"{frame.index.name};{frame.columns[0]}" == header
