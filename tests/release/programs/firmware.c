/* Uses every name of the released header, for an export called `unit` of a cart with states p, v and one input.
 * The arguments are triples p, v, u_nom. It prints the interface as one line of JSON, then a line for each triple. */
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "unit.h"

#if UNIT_NX != 2 || UNIT_NU != 1 || (UNIT_CLOSED | UNIT_RECURSIVELY_FEASIBLE | UNIT_ROBUST) > 1
#error "the sizes and the guarantees must be plain numbers"
#endif

const char *unit_selftest(void);

/* With -Werror, these compile only while each function has its released type. */
static unit_real (*const barrier)(const unit_real *) = unit_barrier;
static void (*const gradient)(const unit_real *, unit_real *) = unit_gradient;
static unit_real (*const bddot)(const unit_real *, const unit_real *) = unit_bddot;
static unit_real (*const derivatives)(const unit_real *, const unit_real *, unit_real *, unit_real *) = unit_derivatives;
static unit_real (*const eta)(const unit_real *) = unit_eta;
static void (*const rk4)(const unit_real *, const unit_real *, unit_real, unit_real *) = unit_rk4;
static unit_status (*const filter)(const unit_real *, const unit_real *, unit_real *, unit_info *) = unit_filter;

static void print_interface(void)
{
    unit_info info;
    const unit_real *const reals[] = {&info.barrier, &info.eta};
    const int *const flags[] = {&info.intervened, &info.used_witness};
    const char *const start = (const char *)&info;

    printf("{\"version\": \"" UNIT_VERSION "\", \"certificate\": \"" UNIT_CERTIFICATE "\", ");
    printf("\"times\": [%.17g, %.17g], ", (double)UNIT_TS, (double)UNIT_GAMMA);
    printf("\"guarantees\": [%d, %d, %d], ", UNIT_CLOSED, UNIT_RECURSIVELY_FEASIBLE, UNIT_ROBUST);
    printf("\"statuses\": [%d, %d, %d, %d, %d], ", UNIT_OK, UNIT_INFEASIBLE, UNIT_UNCERTIFIED, UNIT_OUT_OF_DOMAIN,
        UNIT_BAD_INPUT);
    printf("\"sizes\": [%zu, %zu, %zu, %zu, %zu], ", sizeof(unit_real), sizeof(unit_status), sizeof info,
        sizeof UNIT_TS, sizeof UNIT_GAMMA);
    printf("\"offsets\": [%td, %td, %td, %td]}\n", (const char *)reals[0] - start, (const char *)reals[1] - start,
        (const char *)flags[0] - start, (const char *)flags[1] - start);
}

static int is_close(unit_real a, unit_real b)
{
    return fabs((double)a - (double)b) <= 1e-4;
}

static void print_point(const unit_real x[UNIT_NX], const unit_real u_nom[UNIT_NU])
{
    struct {
        unit_info info;
        unsigned char beyond[64]; /* a filter with a longer unit_info would write here */
    } guarded;
    unit_real grad[UNIT_NX], next[UNIT_NX], u[UNIT_NU], both[UNIT_NX], curvature;
    unit_status status;

    memset(guarded.beyond, 0xA5, sizeof guarded.beyond);
    status = filter(x, u_nom, u, &guarded.info);
    for (size_t i = 0; i < sizeof guarded.beyond; ++i) {
        assert(guarded.beyond[i] == 0xA5);
    }
    assert(is_close(guarded.info.barrier, barrier(x)));
    assert(guarded.info.intervened == (u[0] != u_nom[0]));
    if (status == UNIT_OK) {
        assert(guarded.info.eta >= 0 && eta(x) >= 0 && eta(x) >= -bddot(x, u) && isfinite(eta(x)));
        assert(guarded.info.used_witness == 0);
    }

    gradient(x, grad);
    assert(is_close(derivatives(x, u_nom, both, &curvature), barrier(x)));
    assert(is_close(both[0], grad[0]) && is_close(both[1], grad[1]) && is_close(curvature, bddot(x, u_nom)));

    /* Outputs may alias inputs, and info may be NULL. */
    both[0] = u_nom[0];
    assert(filter(x, both, both, NULL) == status && both[0] == u[0]);
    memcpy(next, x, sizeof next);
    rk4(next, u_nom, UNIT_TS, next);

    printf("{\"barrier\": %.17g, \"gradient\": [%.17g, %.17g], \"bddot\": %.17g, ", (double)barrier(x),
        (double)grad[0], (double)grad[1], (double)bddot(x, u_nom));
    printf("\"rk4\": [%.17g, %.17g], \"status\": %d, \"u\": [%.17g]}\n", (double)next[0], (double)next[1], (int)status,
        (double)u[0]);
}

static void expect(unit_status status, unit_real p, unit_real command)
{
    const unit_real x[UNIT_NX] = {p, 0};
    unit_real u[UNIT_NU];

    assert(filter(x, &command, u, NULL) == status);
    assert(u[0] >= -1 && u[0] <= 1);
}

int main(int count, char **words)
{
    assert(unit_selftest() == NULL);
    expect(UNIT_OK, 0, 100);
    expect(UNIT_OUT_OF_DOMAIN, 10, 0);
    expect(UNIT_BAD_INPUT, (unit_real)NAN, 0);
    expect(UNIT_BAD_INPUT, 0, (unit_real)INFINITY);
    print_interface();
    for (int i = 1; i + 2 < count; i += 3) {
        const unit_real x[UNIT_NX] = {(unit_real)atof(words[i]), (unit_real)atof(words[i + 1])};
        const unit_real u_nom[UNIT_NU] = {(unit_real)atof(words[i + 2])};

        print_point(x, u_nom);
    }
    return 0;
}
