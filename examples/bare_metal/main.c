/* A control loop with no operating system. A careless controller drives the robot of ct_ldbb straight at the
 * obstacle, and the filter keeps it clear. The sensors and motors are simulated: replace measure and actuate. */
#include "ct_ldbb.h"

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>

#define SYST_CSR (*(volatile uint32_t *)0xE000E010u)
#define SYST_RVR (*(volatile uint32_t *)0xE000E014u)
#define SYST_CVR (*(volatile uint32_t *)0xE000E018u)
#define CLOCK_HZ 25000000.0f

enum { PX, PY, V, THETA, OMEGA };
enum { STEPS = 100 };

const char *ct_ldbb_selftest(void);
void systick(void);

static volatile uint32_t ticks;
static float plant[CT_LDBB_NX] = {-1.0f, 0.02f, 0.0f, 0.0f, 0.0f};
static float nearest = FLT_MAX; /* to the obstacle's centre */

void systick(void)
{
    ++ticks;
}

static void measure(float x[CT_LDBB_NX])
{
    for (int i = 0; i < CT_LDBB_NX; ++i) {
        x[i] = plant[i];
    }
}

static void actuate(const float u[CT_LDBB_NU])
{
    for (int part = 0; part < 5; ++part) {
        ct_ldbb_rk4(plant, u, CT_LDBB_TS / 5.0f, plant);
        nearest = fminf(nearest, sqrtf(plant[PX] * plant[PX] + plant[PY] * plant[PY]));
    }
}

/* Cruise along the x axis at 0.4 m/s. It knows nothing of the obstacle. */
static void controller(const float x[CT_LDBB_NX], float u_nom[CT_LDBB_NU])
{
    u_nom[0] = 3.0f * (0.4f - x[V]);
    u_nom[1] = -x[THETA] - x[OMEGA];
}

/* For when nothing is proved. Braking suits this robot; it would not suit a drone. */
static void fallback(const float x[CT_LDBB_NX], float u[CT_LDBB_NU])
{
    u[0] = isfinite(x[V]) ? fmaxf(-1.0f, fminf(-5.0f * x[V], 1.0f)) : 0.0f;
    u[1] = 0.0f;
}

/* Interrupts are masked between the test and the sleep, so that a tick cannot slip in between them. */
static void sleep_until(uint32_t tick)
{
    while (ticks < tick) {
        __asm__ volatile("cpsid i" ::: "memory");
        if (ticks < tick) {
            __asm__ volatile("wfi");
        }
        __asm__ volatile("cpsie i" ::: "memory");
    }
}

int main(void)
{
    const char *failure = ct_ldbb_selftest();
    int changed = 0, unproved = 0, late = 0;

    if (failure) {
        printf("self-test failed: %s\n", failure);
        return 1;
    }
    SYST_RVR = (uint32_t)(CLOCK_HZ * CT_LDBB_TS) - 1u; /* rounded down: a shorter hold is safe, a longer one is not */
    SYST_CVR = 0u;
    SYST_CSR = 7u; /* count the core's clock, and interrupt */

    for (uint32_t step = 1; step <= STEPS; ++step) {
        float x[CT_LDBB_NX], u[CT_LDBB_NU];
        ct_ldbb_info info;

        sleep_until(step);
        measure(x);
        controller(x, u);
        switch (ct_ldbb_filter(x, u, u, &info)) {
        case CT_LDBB_OK:
            changed += info.intervened;
            break;
        case CT_LDBB_INFEASIBLE:
        case CT_LDBB_UNCERTIFIED: /* u is the best effort to get back to B >= 0 */
            ++unproved;
            break;
        case CT_LDBB_OUT_OF_DOMAIN:
        case CT_LDBB_BAD_INPUT:
            ++unproved;
            fallback(x, u);
            break;
        }
        actuate(u);
        late += ticks != step;
    }
    printf("%d steps: %d commands changed, %d not proved, %d late\n", STEPS, changed, unproved, late);
    printf("least clearance: %ld mm\n", lrintf(1000.0f * (nearest - 0.1f)));
    return nearest < 0.1f || late > 0;
}
