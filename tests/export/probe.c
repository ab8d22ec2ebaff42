/* Runs the filter on the cases in cases.bin, and logs every step to steps.bin. Both hold only numbers of the filter's
 * type. A case is x, u_nom and a number of closed-loop steps. With WORLD, the three counts of obstacles and their rows
 * follow. On a board, it also measures each call. */
#include HEADER

#include <stdint.h>
#include <stdio.h>

#define JOINED(a, b) a##b
#define JOIN(a, b) JOINED(a, b)
#define lower(suffix) JOIN(PREFIX, suffix)
#define UPPER(suffix) JOIN(CAPITALS, suffix)

typedef lower(_real) real;

struct step {
    real x[UPPER(_NX)], u_nom[UPPER(_NU)], u[UPPER(_NU)], status, barrier, eta, instructions, stack;
};

#ifdef WORLD
#define MOST_NUMBERS 400000

static lower(_world) world;

static int read_world(FILE *cases)
{
    static real numbers[MOST_NUMBERS];
    real counts[3];
    size_t segments, walls, all;

    if (!fread(counts, sizeof counts, 1, cases)) {
        return 0;
    }
    world.ball_count = (size_t)counts[0];
    world.segment_count = (size_t)counts[1];
    world.wall_count = (size_t)counts[2];
    segments = world.ball_count * (UPPER(_DIMENSION) + 1);
    walls = segments + world.segment_count * (2 * UPPER(_DIMENSION) + 1);
    all = walls + world.wall_count * (UPPER(_DIMENSION) + 1);
    world.balls = numbers;
    world.segments = numbers + segments;
    world.walls = numbers + walls;
    return all <= MOST_NUMBERS && fread(numbers, sizeof(real), all, cases) == all;
}
#define ARGUMENTS(step, info) (step)->x, (step)->u_nom, &world, (step)->u, info
#define FIVE_ARGUMENTS ARGUMENTS
#else
#define read_world(cases) 1
#define ARGUMENTS(step, info) (step)->x, (step)->u_nom, (step)->u, info
#define FIVE_ARGUMENTS(step, info) ARGUMENTS(step, info), NULL
#endif

#ifdef BOARD
/* The board's first timer counts down at 25 MHz, and QEMU's "-icount shift=7" makes each instruction take 128 ns. */
#define TIMER ((volatile uint32_t *)0x40000000u)
#define PAINT 0xC0FFEE55u
#define PAINTED_WORDS 8192

/* Calls function(a, b, c, d, e) between two readings of the timer. Stores the result, the ticks and the stack pointer. */
void timed_call(const void *a, const void *b, void *c, void *d, void *e, void (*function)(void), uint32_t results[3]);
__asm__(".text\n .thumb_func\n .type timed_call, %function\n timed_call:\n"
        "push {r4-r8, lr}\n ldr r6, [sp, #24]\n ldr r4, [sp, #28]\n ldr r5, [sp, #32]\n"
        "push {r6, r7}\n mov r6, #0x40000000\n"
        "ldr r7, [r6, #4]\n blx r4\n ldr r1, [r6, #4]\n"
        "subs r1, r7, r1\n mov r2, sp\n stm r5, {r0-r2}\n add sp, #8\n pop {r4-r8, pc}\n");

static int measure(void (*function)(void), struct step *step, lower(_info) *info)
{
    uint32_t results[3];
    volatile uint32_t *top, *word;

    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (word = top - PAINTED_WORDS; word < top; ++word) {
        *word = PAINT;
    }
    TIMER[2] = TIMER[1] = UINT32_MAX;
    TIMER[0] = 1u;
    timed_call(FIVE_ARGUMENTS(step, info), function, results);
    for (word = top - PAINTED_WORDS; word < top && *word == PAINT; ++word) {
    }
    step->stack = (real)(results[2] - (uint32_t)(uintptr_t)word);
    step->instructions = (real)((results[1] * 40u + 64u) / 128u - 2u); /* less the call and one reading */
    return (int)results[0];
}

#ifdef CALIBRATE
/* Exactly 1005 instructions and 400 bytes of stack. */
void yardstick(void);
__asm__(".text\n .thumb_func\n .type yardstick, %function\n yardstick:\n"
        "sub sp, #400\n str r0, [sp]\n mov r0, #500\n 1: subs r0, #1\n bne 1b\n add sp, #400\n bx lr\n");
#define FILTER(step, info) measure(yardstick, step, info)
#else
#define FILTER(step, info) measure((void (*)(void))lower(_filter), step, info)
#endif
#else
#define FILTER(step, info) (int)lower(_filter)(ARGUMENTS(step, info))
#endif

int main(void)
{
    FILE *cases = fopen("cases.bin", "rb"), *log = fopen("steps.bin", "wb");
    static struct step step;
    static lower(_info) info;
    real count;

    if (!cases || !log) {
        return 2;
    }
    while (fread(step.x, sizeof step.x, 1, cases) && fread(step.u_nom, sizeof step.u_nom, 1, cases) &&
           fread(&count, sizeof count, 1, cases) && read_world(cases)) {
        for (int left = (int)count; left > 0; --left) {
            const int status = FILTER(&step, &info);

            step.status = (real)status;
            step.barrier = info.barrier;
            step.eta = info.eta;
            fwrite(&step, sizeof step, 1, log);
            for (int part = 0; part < 4 && left > 1; ++part) {
                lower(_rk4)(step.x, step.u, UPPER(_TS) / 4, step.x);
            }
        }
    }
    return fclose(cases) != 0 || fclose(log) != 0;
}
