/* The least that a Cortex-M needs to reach main. Output and the exit status go to the host through semihosting. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define CPACR (*(volatile uint32_t *)0xE000ED88u)

extern char data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[]; /* from mps2.ld */

void initialise_monitor_handles(void);
int main(void);
void reset(void);

static void fault(void)
{
    _exit(99);
}

void systick(void) __attribute__((weak, alias("fault")));

void reset(void)
{
    int status;

    CPACR |= 0xFu << 20; /* the FPU is off after a reset */
    __asm__ volatile("dsb\n isb" ::: "memory");
    memcpy(data_start, data_image, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
    initialise_monitor_handles();
    status = main();
    fflush(NULL);
    _exit(status);
}

__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*handlers[15])(void);
} vectors = {
    stack_top,
    {reset, fault, fault, fault, fault, fault, NULL, NULL, NULL, NULL, fault, fault, NULL, fault, systick},
};
