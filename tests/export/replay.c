/* Repeats a sweep's job. job.bin holds the job, with pointers that mean nothing here, and then its starts. */
#include "sweep.c"

#include <stdio.h>

int main(void)
{
    static double starts[4096], records[65536];
    static const int stop = 0;
    FILE *const in = fopen("job.bin", "rb"), *const out = fopen("records.bin", "wb");
    job work;

    if (!fread(&work, sizeof work, 1, in) || !fread(starts, sizeof *starts, 4096, in)) return 1;
    work.starts = starts;
    work.records = records;
    work.stop = &stop;
    if (liftguardSweep(&work) != DONE) return 2;
    fwrite(records, sizeof *records, (size_t)work.count * (FIELDS + NG), out);
    printf("%d lanes\n", liftguardLanes());
    return fclose(out);
}
