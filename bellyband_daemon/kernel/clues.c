/* What the network is shown: the waves' power by pace and by age, and how sure they are.
 *
 * Nothing here depends on a wave's sign, or on where in a breath the tick falls.
 * `dsp/clues.py` names the places.
 */
#include "kernel.h"

enum { UNMIXED = RETURNS };
static const float JITTER = 0.01;

/* Positive numbers that say how well this antenna hears the tags, and what it has learnt. */
void gauge_antenna(const Antenna *antenna, float gauges[ANTENNA_GAUGES]) {
    const Unmixer *unmixer = &antenna->unmixer;
    enum { OF_A_TAG = 9 };
    memset(gauges, 0, ANTENNA_GAUGES * sizeof(float));
    for (int index = 0; index < TRACKS; index++) {
        const Track *track = &antenna->track[index];
        float error = track->covariance[STEP - 1][STEP - 1]; /* of the wave, half a second ago */
        float sizes[OF_A_TAG] = {
            track->power[0], track->power[1], track->power[2], track->power[3],
            noise_of(track), error, track->doubt, track->surprise, track->change,
        };
        float share = square(unmixer->line[index % QUANTITIES]);
        for (int i = 0; i < OF_A_TAG; i++)
            gauges[index / QUANTITIES * OF_A_TAG + i] += share * sizes[i];
    }
    const Track *track = antenna->track;
    float met = 0;
    for (int i = 0; i < CHANNELS; i++) met += track[PHASE].met[i];
    float others[ANTENNA_GAUGES - TAGS * OF_A_TAG] = {
        track[0].doubt, track[1].doubt, track[2].doubt, track[3].doubt,
        square(unmixer->line[RSSI]), square(unmixer->line[PHASE]), unmixer->ticks, met,
        antenna->ring.radius, antenna->ring.scatter, antenna->ring.facing, antenna->roundness,
        track[0].reads, track[QUANTITIES].reads, unmixer->hearing, least(unmixer->hearing, 1),
    };
    memcpy(gauges + TAGS * OF_A_TAG, others, sizeof others);
}

/* The variances of `count` waves within a span, and the inverse of their covariance. */
static void regress(float swings[][MOST_SWINGS], int count, const float *span_weights,
                    float *variances, double inverse[UNMIXED][UNMIXED]) {
    for (int i = 0; i < count; i++) {
        float weighted[MOST_SWINGS];
        for (int k = 0; k < MOST_SWINGS; k++) weighted[k] = swings[i][k] * span_weights[k];
        for (int j = 0; j <= i; j++)
            inverse[i][j] = inverse[j][i] = dot(weighted, swings[j], MOST_SWINGS);
        variances[i] = inverse[i][i];
        inverse[i][i] += JITTER * (1 + variances[i]);
    }
    invert(inverse, count);
}

static void gauge_spans(const Tables *tables, Wave waves[WAVES], Clues *clues) {
    float swings[WAVES][MOST_SWINGS];
    for (int i = 0; i < WAVES; i++)
        if (i != BAND_RSSI) project(waves[i], tables->gauging, MOST_SWINGS, swings[i]);

    for (int span = 0; span < SPANS; span++) {
        const float *weights = tables->span_weights[span];
        float *gauges = clues->by_span[span];
        double inverse[UNMIXED][UNMIXED];
        regress(swings, UNMIXED, weights, gauges, inverse);
        /* What the other three leave unexplained of each of the band's two waves. */
        gauges[4] = 1 / inverse[ALONG][ALONG];
        gauges[5] = 1 / inverse[ACROSS][ACROSS];
        regress(swings + OFF_RING, 1, weights, gauges + 6, inverse);
        regress(swings + RETURNS, 1, weights, gauges + 7, inverse);
    }
}

/* Fills in all but the antennas' own spectra and gauges. Each clue is still a power. */
void measure(const Tables *tables, Wave waves[WAVES], Clues *clues) {
    static const int WAVE_AND_WINDOW[PLANES - QUANTITIES][2] = {
        {ALONG, LONG}, {ALONG, MIDDLE}, {ALONG, SHORT},
        {ACROSS, LONG}, {ACROSS, MIDDLE}, {ACROSS, SHORT},
        {REFERENCE_ALONG, LONG}, {REFERENCE_ALONG, MIDDLE}, {REFERENCE_ACROSS, MIDDLE},
        {RETURNS, LONG}, {RETURNS, MIDDLE}, {RETURNS, SHORT},
        {OFF_RING, LONG}, {OFF_RING, MIDDLE},
        {BAND_RSSI, MIDDLE}, {BAND_RSSI, SHORT}, /* motion hardly moves it */
    };
    for (int plane = 0; plane < PLANES - QUANTITIES; plane++) {
        const int *own = WAVE_AND_WINDOW[plane];
        power_by_pace(waves[own[0]], tables->quadratures[own[1]], clues->planes[plane]);
    }
    gauge_spans(tables, waves, clues);
}
