/* Stands in for an Arduino core, and runs the sketch. Its clock soon wraps, and stalls once near the end. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static uint32_t now = 0xffff0000u;

static unsigned long micros() { return now; }

static struct {
    void begin(long) {}
    explicit operator bool() { return true; }
    void print(const char *text) { printf("%s", text); }
    void println(const char *text) { printf("%s\n", text); }
    void println(int number) { printf("%d\n", number); }
} Serial;

void setup();
void loop();

int main()
{
    setup();
    for (int tick = 0; tick < 10000; ++tick, now += 1000u) {
        loop();
    }
    Serial.println("stall");
    now += 200000u;
    loop();
}
