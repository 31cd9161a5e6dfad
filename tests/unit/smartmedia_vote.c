#include "unit.h"

#include "flash/smartmedia/vote.h"

struct reads {
    struct record truth, copies[3];
    struct vote vote;
};

/* WRONG lists each read's wrong bits, ended by 0. */
static enum resolution merge(struct reads *reads, size_t count, const unsigned wrong[][4])
{
    const struct record *pointers[3];
    uint64_t seed = 7;
    fill_randomly(reads->truth.data, SECTOR_SIZE, &seed);
    records_seal(&reads->truth, 1, address_encode(9), ECC_ON);
    for (size_t i = 0; i < count; i++) {
        reads->copies[i] = reads->truth;
        for (const unsigned *bit = wrong[i]; *bit; bit++)
            flip_bit((uint8_t *)&reads->copies[i], *bit);
        pointers[i] = &reads->copies[i];
    }
    vote_on_record(pointers, count, ECC_ON, &reads->vote);
    return reads->vote.halves[0];
}

TEST(each_rule_restores_the_record)
{
    struct reads reads;
    assert_int_equal(merge(&reads, 2, (const unsigned[][4]){{1, 2}, {8 * 518}}),
                     RESOLVED_CLEAN_COPY);
    assert_memory_equal(&reads.vote.record, &reads.truth, sizeof reads.truth);
    assert_int_equal(merge(&reads, 3, (const unsigned[][4]){{1, 2}, {30, 40}, {500, 600}}),
                     RESOLVED_MAJORITY);
    assert_memory_equal(&reads.vote.record, &reads.truth, sizeof reads.truth);
    assert_int_equal(merge(&reads, 2, (const unsigned[][4]){{1, 2}, {300, 8 * 525}}),
                     RESOLVED_COMBINATION);
    assert_memory_equal(&reads.vote.record, &reads.truth, sizeof reads.truth);
}

TEST(doubt_stays_marked)
{
    struct reads reads;
    assert_int_equal(merge(&reads, 2, (const unsigned[][4]){{1, 2}, {1, 2}}), UNRESOLVED);
    assert_true(spare_data_is_invalid(reads.vote.record.spare));
    /* 1 ^ 2 equals 4 ^ 7, so the ECC also accepts the result with all four wrong. */
    assert_int_equal(merge(&reads, 2, (const unsigned[][4]){{1, 2}, {4, 7}}), UNRESOLVED_TWO_WAYS);
    assert_true(spare_data_is_invalid(reads.vote.record.spare) &&
                spare_data_is_invalid(reads.vote.alternative.spare));
    assert_true(memcmp(reads.vote.record.data, reads.truth.data, SECTOR_SIZE) == 0 ||
                memcmp(reads.vote.alternative.data, reads.truth.data, SECTOR_SIZE) == 0);
}

TEST_GROUP(smartmedia_vote, cmocka_unit_test(each_rule_restores_the_record),
           cmocka_unit_test(doubt_stays_marked));
