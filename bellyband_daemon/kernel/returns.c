/* Each reading, less that of its channel's last visit.
 *
 * Whatever the hop filter has got wrong about an offset, a channel that reads as it last did shows
 * no change. So this is a second opinion, which is sound one cycle of hops after any upheaval.
 */
#include "kernel.h"

static const float VISIT_READS = 8; /* of a long visit, about this many are remembered */
static const float CHANGE_MEMORY = 0.8;

static float visit(Track *track, int quantity, const Cell *cell) {
    float reading = cell->mean[quantity], *visited = &track->visited[cell->channel];
    if (cell->channel != track->channel || !track->visit_reads) {
        track->channel = cell->channel;
        track->visit_reads = 0;
        track->earlier = track->met[cell->channel] ? *visited : reading;
    }
    track->visit_reads = least(track->visit_reads, VISIT_READS) + cell->count;
    float share = cell->count / track->visit_reads;
    *visited = reading - (1 - share) * apart(quantity, reading, *visited);
    return apart(quantity, reading, track->earlier);
}

void compare_visits(Track *track, int quantity, const Cells *cells) {
    float sums[REACH + 1] = {0}, counts[REACH + 1] = {0}, power = 0, reads = 0;
    for (int a = cells->count - 1; a >= 0; a--) {
        const Cell *cell = &cells->cell[a];
        float change = visit(track, quantity, cell);
        sums[(int)cell->age] += cell->count * change;
        counts[(int)cell->age] += cell->count;
        power += cell->count * square(change);
        reads += cell->count;
    }
    track->change += (1 - CHANGE_MEMORY) * (power / most(reads, 1) - track->change);

    memmove(track->returns, track->returns + STEP, (HISTORY - STEP) * sizeof(float));
    for (int age = STEP - 1; age >= 0; age--) { /* a sample without reads is like the one before */
        float *sample = track->returns + HISTORY - 1 - age;
        *sample = counts[age] ? sums[age] / counts[age] : sample[-1];
    }
}
