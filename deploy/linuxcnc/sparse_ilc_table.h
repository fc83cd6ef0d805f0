/* A feedforward table, and its assembly from the records of a HAL stream.
 *
 * A record is an index, a word, and a setpoint and a feedforward for each joint. A table is the
 * six settings below, in this order, and then its rows from index 0. A row's word is the checksum
 * of all rows so far, so a partial, edited or interleaved table is never complete.
 */

#include "rtapi_string.h"

#define TABLE_FORMAT 1

enum setting { FORMAT = -1, USE = -2, PERIOD = -3, ADDS_TO_COMMAND = -4, JOINTS = -5, ROWS = -6 };

/* A first trial has no setpoint to match yet. A rest trial also needs no trigger, and plays 0. */
enum use { PRODUCTION, TRIAL, FIRST_TRIAL, REST };

struct table {
    double *values;
    int rows, complete;
    enum use use;
    rtapi_u32 checksum;
};

struct loader {
    struct table production, trial, *target;
    int joints, most_rows, for_command, period; /* what a table must fit; the period is in ns */
    int expected; /* the index of the next record */
};

static rtapi_u32 row_checksum(const double *values, int count, int row)
{
    rtapi_u32 sum = 0;
    int i;
    for (i = 0; i < count; i++) {
        rtapi_u64 bits;
        memcpy(&bits, &values[i], sizeof(bits));
        sum += (rtapi_u32)bits * (4 * i + 1) + (rtapi_u32)(bits >> 32) * (4 * i + 3);
    }
    return sum * (2 * (rtapi_u32)row + 1);
}

/* Each of these returns why the table is refused, or NULL. */

static const char *take_setting(struct loader *loader, enum setting setting, rtapi_u32 word)
{
    loader->expected = setting == ROWS ? 0 : setting - 1;
    switch (setting) {
    case FORMAT:
        return word == TABLE_FORMAT ? NULL : "it needs a newer sparse_ilc.comp; install that";
    case USE:
        if (word > REST) return "it is damaged; export it again";
        loader->target = word == PRODUCTION ? &loader->production : &loader->trial;
        loader->target->use = word;
        loader->target->complete = loader->target->checksum = 0;
        return NULL;
    case PERIOD:
        return word == loader->period ? NULL : "it was learned with another servo period";
    case ADDS_TO_COMMAND:
        return word == loader->for_command ? NULL : "it was learned with another ADD_TO";
    case JOINTS:
        return word == loader->joints ? NULL : "it was learned with other JOINTS";
    default:
        if (word < 1 || word > loader->most_rows) return "it is too long; raise SAMPLES";
        loader->target->rows = word;
        return NULL;
    }
}

static const char *take_row(struct loader *loader, const union hal_stream_data *record)
{
    struct table *table = loader->target;
    int i, row = loader->expected++, count = 2 * loader->joints;
    double *values = table->values + row * count;

    for (i = 0; i < count; i++) values[i] = record[2 + i].f;
    table->checksum += row_checksum(values, count, row);
    if (table->checksum != record[1].u) return "it is damaged; export it again";
    if (loader->expected == table->rows) {
        table->complete = 1;
        loader->expected = FORMAT;
    }
    return NULL;
}

static const char *take_record(struct loader *loader, const union hal_stream_data *record)
{
    const char *refusal;
    int index = record[0].s;

    if (index != FORMAT && loader->expected == FORMAT) return NULL; /* the rest of a refused one */
    if (index != FORMAT && index != loader->expected)
        refusal = "a line is missing; export it again";
    else
        refusal = index < 0 ? take_setting(loader, index, record[1].u) : take_row(loader, record);
    if (refusal) loader->expected = FORMAT;
    return refusal;
}
