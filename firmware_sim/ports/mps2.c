/* Arm's MPS2 with the AN385 (Cortex-M3) or AN386 (Cortex-M4F) image, as QEMU models it. */
#include "bare.h"

#define TIMER_CTRL REGISTER(0x40000000u)
#define TIMER_VALUE REGISTER(0x40000004u)
#define TIMER_RELOAD REGISTER(0x40000008u)

#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CTRL REGISTER(0x40004008u)
#define UART_INTCLEAR REGISTER(0x4000400Cu)
#define UART_BAUDDIV REGISTER(0x40004010u)
#define UART_TX 0x1u
#define UART_RX 0x2u
#define UART_RX_INTERRUPT_ENABLE 0x8u
#define UART_RX_IRQ 0u

#define POLL_INSTRUCTIONS 4u /* in a turn of the loop in pq_port_clock() */

static uint32_t instructions_per_tick;
static uint32_t reading_instructions; /* what pq_port_clock() takes, apart from its loop */
static uint32_t spent_reading;        /* all the instructions that it has taken so far */

static uint32_t ticks(void) { return ~TIMER_VALUE; /* it counts down */ }

/* A tick is 40 instructions, which is coarse for one call. So this waits for the next tick, whose
 * time is known to within a turn of the loop, and leaves its own instructions out of the count. */
uint32_t pq_port_clock(void)
{
    uint32_t first = TIMER_VALUE, now, turns = 0;

    __asm__ volatile("1: ldr %0, [%2]\n\tadds %1, #1\n\tcmp %0, %3\n\tbeq 1b"
                     : "=&r"(now), "+&r"(turns)
                     : "r"(&TIMER_VALUE), "r"(first)
                     : "cc");
    spent_reading += POLL_INSTRUCTIONS * turns + reading_instructions;
    return ~now * instructions_per_tick - spent_reading;
}

/* The mean over many readings, since each is uncertain by a turn of the loop. */
static uint32_t time_a_reading(void)
{
    enum { READINGS = 64 };
    uint32_t (*volatile read)(void) = pq_port_clock; /* called as others call it, never inlined */
    uint32_t began = read(), ended = began, left;

    for (left = READINGS; left; left--) ended = read();
    return (ended - began) / READINGS;
}

void pq_port_open(pq_port *port)
{
    UART_BAUDDIV = 25000000u / 115200u;
    UART_CTRL = UART_TX | UART_RX | UART_RX_INTERRUPT_ENABLE;
    TIMER_RELOAD = TIMER_VALUE = 0xFFFFFFFFu;
    TIMER_CTRL = 1;
    instructions_per_tick = pq_instructions_per_tick(ticks);
    reading_instructions = time_a_reading();
#ifdef __ARM_FP
    port->name = "MPS2 Cortex-M4F";
#else
    port->name = "MPS2 Cortex-M3";
#endif
    port->clock_unit = instructions_per_tick ? PQ_CLOCK_INSTRUCTIONS : PQ_CLOCK_NONE;
    port->core_hz = 0;
}

uint8_t pq_port_read(void)
{
    while (!(UART_STATE & UART_RX)) {
        pq_sleep_until(UART_RX_IRQ);
        UART_INTCLEAR = UART_RX;
    }
    return (uint8_t)UART_DATA;
}

void pq_port_write(const uint8_t *bytes, size_t count)
{
    while (count--) {
        while (UART_STATE & UART_TX) {
        }
        UART_DATA = *bytes++;
    }
}
