"""Tests the texts that the barcodes of orders hold."""

from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.shop.scan_codes import MAX_SCAN_CODE_LENGTH, resolve_scan_code, scan_code


@given(st.sets(st.text("aW-09/ \t\nñö订", min_size=1, max_size=40), min_size=1, max_size=6))
def test_every_order_has_a_code_that_a_scanner_can_type_and_that_leads_back_to_it(order_ids):
    for order_id in order_ids:
        code = scan_code(order_id)
        assert all(" " <= character <= "~" for character in code)
        assert len(code) <= MAX_SCAN_CODE_LENGTH
        assert resolve_scan_code(code.strip(), order_ids) == order_id


def test_a_usual_id_is_its_own_code_and_a_substitute_survives_caps_lock():
    assert scan_code("WH/MO/00012") == "WH/MO/00012"
    assert resolve_scan_code(scan_code("Größe").lower(), ["Größe"]) == "Größe"
    assert resolve_scan_code(scan_code("Größe"), ["other"]) == scan_code("Größe")
