/* Plain exact MVA, the baseline of networks.py. It keeps only the queue lengths that it will need again. */

#include <stdlib.h>

/* demands and lengths are [classes][queues]. Returns 0, or 1 if there is no memory. */
int mva(int queues, int classes, const double *restrict demands, const long *restrict population,
        const double *restrict think, double *restrict throughput, double *restrict lengths)
{
    long stride[classes], jobs[classes], points = 1;
    for (int r = classes - 1; r >= 0; r--) {
        stride[r] = points;
        jobs[r] = 0;
        points *= population[r] + 1;
    }
    long slots = stride[0] + 1, slot = 0;
    double *totals = calloc(slots * queues, sizeof *totals);
    if (!totals)
        return 1;
    for (long point = 1; point < points; point++) {
        for (int r = classes - 1; ++jobs[r] > population[r]; r--)
            jobs[r] = 0;
        slot = slot + 1 < slots ? slot + 1 : 0;
        double *restrict here = totals + slot * queues;
        for (int k = 0; k < queues; k++)
            here[k] = 0;
        for (int r = 0; r < classes; r++) {
            if (!jobs[r])
                continue;
            const double *restrict fewer = totals + (slot - stride[r] + (slot < stride[r] ? slots : 0)) * queues;
            double *restrict residence = lengths + r * queues, cycle = think[r];
            for (int k = 0; k < queues; k++) {
                residence[k] = demands[r * queues + k] * (1 + fewer[k]);
                cycle += residence[k];
            }
            double rate = throughput[r] = jobs[r] / cycle;
            for (int k = 0; k < queues; k++)
                here[k] += rate * residence[k];
        }
    }
    for (int r = 0; r < classes; r++)
        for (int k = 0; k < queues; k++)
            lengths[r * queues + k] *= throughput[r];
    free(totals);
    return 0;
}
