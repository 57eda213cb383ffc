#include "bare.h"

/* From image.ld. */
extern uint32_t pq_data_image[], pq_data_start[], pq_data_end[], pq_bss_start[], pq_bss_end[];
extern uint8_t pq_memory_start[], pq_memory_end[];

/* For functions whose callers link-time optimisation cannot see. */
#define KEPT __attribute__((used))
#define SAY(text) pq_port_write((const uint8_t *)text, sizeof text - 1u)

uint32_t pq_instructions_per_tick(uint32_t (*timer)(void))
{
    uint32_t instructions, ratio = 0;

    for (instructions = 400000u; instructions <= 1200000u; instructions += 400000u) {
        uint32_t ticks = timer();
        pq_spin(instructions / 2u);
        ticks = timer() - ticks;
        if (!ticks) return 0;
        if (!ratio) ratio = (instructions + ticks / 2u) / ticks;
        if (ticks * ratio - (instructions - 200u) > 400u) return 0;
    }
    return ratio;
}

KEPT void pq_start(void)
{
    static pq_app app;
    const uint32_t *from = pq_data_image;
    uint32_t *to;
    pq_port port;

    for (to = pq_data_start; to != pq_data_end; to++) *to = *from++;
    for (to = pq_bss_start; to != pq_bss_end; to++) *to = 0;
    port.memory = pq_memory_start;
    port.memory_bytes = (uint32_t)((uintptr_t)pq_memory_end - (uintptr_t)pq_memory_start);
    pq_port_open(&port);
    pq_app_init(&app, &port);
    SAY("pyembedpq " PQ_LIBRARY_VERSION " is ready\r\n");
    for (;;) pq_app_receive(&app, pq_port_read());
}

KEPT void pq_fault(void)
{
    SAY("processor fault\r\n");
    for (;;) {
    }
}

/* GCC may copy or clear a struct through these, even in freestanding code. */
void *memcpy(void *to, const void *from, size_t count);
void *memset(void *to, int value, size_t count);

KEPT void *memcpy(void *to, const void *from, size_t count)
{
    while (count--) ((volatile uint8_t *)to)[count] = ((const uint8_t *)from)[count];
    return to;
}

KEPT void *memset(void *to, int value, size_t count)
{
    while (count--) ((volatile uint8_t *)to)[count] = (uint8_t)value;
    return to;
}
