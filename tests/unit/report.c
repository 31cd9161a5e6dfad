#include "unit.h"

#include "report/report.h"

static void a_name_stays_text_in_every_report(void **state)
{
    static const char *const expected[REPORT_KINDS] = {
        "  live/<B>&|%.BIN\n", "|/live/<B>&%7C%25.BIN|", "<filename>live/&#60;B&#62;&#38;|%.BIN<",
        "live/&#60;B&#62;&#38;|%.BIN", "\"live/<B>&|%.BIN\""};
    struct fixture *fixture = *state;
    AUTO(recovery_close) struct recovery recovery = {0};
    struct fat_layout layout = fixture_format(fixture, 12, 200);
    fixture_file(fixture, &layout, 0, "<B>&|%  BIN", 10, (uint8_t[9]){0}, 9);
    assert_true(fixture_open(fixture));
    assert_true(
        recovery_run(&recovery, &fixture->opened, (struct recovery_options){0}, &fixture->err));
    for (size_t i = 0; i < REPORT_KINDS; i++) {
        AUTO_FREE char *text = NULL;
        size_t size;
        FILE *stream = open_memstream(&text, &size);
        assert_true(report_kinds[i].write(&recovery, stream, &fixture->err));
        fclose(stream);
        assert_non_null(strstr(text, expected[i]));
    }
}

TEST_GROUP(report, FIXTURE_TEST(a_name_stays_text_in_every_report));
