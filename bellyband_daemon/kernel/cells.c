/* One tick's reads, in any order and any state of repair, summed into cells. */
#include <stdlib.h>

#include "kernel.h"

#define UNITS_PER_DB (M_LN10 / 20 / UNIT)

/* NaN fails these too. */
static bool has_rssi(const Read *read) { return fabs(read->rssi_dbm) < 200; }
static bool has_phase(const Read *read) { return fabs(read->phase_rad) < 1e3; }
static bool has_doppler(const Read *read) { return fabs(read->doppler_hz) < 1e4; }

static int by_group_then_newest(const void *first, const void *second) {
    const Read *a = first, *b = second;
    if (a->group != b->group) return a->group < b->group ? -1 : 1;
    if (a->offset_s != b->offset_s) return a->offset_s > b->offset_s ? -1 : 1;
    return memcmp(a, b, sizeof *a); /* so that the order of arrival never tells */
}

/* A quantity that is never reported becomes a constant, which nothing takes for breathing.
 * One that is missing only now and then spoils its read. Returns how many reads are left. */
static int mend(Read *reads, int count) {
    int rssis = 0, phases = 0, dopplers = 0, kept = 0;
    for (const Read *read = reads; read < reads + count; read++) {
        rssis += has_rssi(read);
        phases += has_phase(read);
        dopplers += has_doppler(read);
    }
    if (2 * rssis < count && 2 * phases < count) return 0;
    for (Read *read = reads; read < reads + count; read++) {
        if (2 * rssis < count) read->rssi_dbm = 0;
        if (2 * phases < count) read->phase_rad = 0;
        if (2 * dopplers < count) read->doppler_hz = 0;
        bool whole = has_rssi(read) && has_phase(read) && has_doppler(read);
        bool in_reach = read->offset_s <= 0 && read->offset_s * SAMPLE_RATE_HZ >= -REACH;
        bool repeat = kept && read->offset_s == reads[kept - 1].offset_s;
        if (whole && in_reach && !repeat) reads[kept++] = *read;
    }
    return kept;
}

static int channel_of(const Read *read) {
    return isfinite(read->channel) ? (int)fmod(fabs(read->channel), CHANNELS) : 0;
}

static bool share_a_cell(const Read *a, const Read *b) {
    return (int)(a->offset_s * SAMPLE_RATE_HZ) == (int)(b->offset_s * SAMPLE_RATE_HZ) &&
           a->channel == b->channel;
}

static Cell cell_of(const Read *reads, int count) {
    double anchor[] = {reads->rssi_dbm * UNITS_PER_DB, reads->phase_rad / UNIT};
    double sums[QUANTITIES] = {0}, squares[QUANTITIES] = {0}, offset_s = 0, doppler_hz = 0;
    for (const Read *read = reads; read < reads + count; read++) {
        double apart[] = {
            read->rssi_dbm * UNITS_PER_DB - anchor[RSSI],
            read->phase_rad / UNIT - anchor[PHASE],
        };
        apart[PHASE] -= HALF_TURN * rint(apart[PHASE] / HALF_TURN); /* it flips at random */
        for (int q = 0; q < QUANTITIES; q++) {
            sums[q] += apart[q];
            squares[q] += apart[q] * apart[q];
        }
        offset_s += read->offset_s;
        doppler_hz += read->doppler_hz;
    }
    Cell cell = {
        .channel = channel_of(reads),
        .count = count,
        .age = -offset_s / count * SAMPLE_RATE_HZ,
        .doppler_hz = doppler_hz / count,
    };
    for (int q = 0; q < QUANTITIES; q++) {
        cell.mean[q] = anchor[q] + sums[q] / count;
        cell.scatter[q] = squares[q] - sums[q] * sums[q] / count;
    }
    return cell;
}

static void summarise_group(Read *reads, int count, Cells *cells) {
    count = mend(reads, count);
    for (int first = 0, end; first < count && cells->count < CELLS; first = end) {
        for (end = first + 1; end < count && share_a_cell(reads + first, reads + end);) end++;
        cells->cell[cells->count++] = cell_of(reads + first, end - first);
    }
}

/* Fills in the cells of each group, and leaves `reads` in disarray. */
void summarise(Read *reads, int count, int groups, Cells *cells) {
    memset(cells, 0, groups * sizeof *cells);
    if (count) qsort(reads, count, sizeof *reads, by_group_then_newest);
    for (int first = 0, end; first < count; first = end) {
        double group = reads[first].group;
        for (end = first + 1; end < count && reads[end].group == group;) end++;
        if (group >= 0 && group < groups)
            summarise_group(reads + first, end - first, &cells[(int)group]);
    }
}
