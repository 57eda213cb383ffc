/* STM32F401xD/E, F405, F407, F411 and F446 at 84 MHz, with USART2 on PA2 (TX) and PA3 (RX).
 *
 * The clock comes from the internal 16 MHz oscillator, so any board will do, crystal or not.
 * 84 MHz is the most that all of these parts allow with the regulator as reset leaves it. */
#include "bare.h"

#ifndef PQ_BAUD
#define PQ_BAUD 115200u
#endif
#define HSI_HZ 16000000u
#define PLL_HZ 84000000u

#define RCC_CR REGISTER(0x40023800u)
#define RCC_PLLCFGR REGISTER(0x40023804u)
#define RCC_CFGR REGISTER(0x40023808u)
#define RCC_AHB1ENR REGISTER(0x40023830u)
#define RCC_APB1ENR REGISTER(0x40023840u)
#define CR_PLLON (1u << 24)
#define CR_PLLRDY (1u << 25)
#define PLLCFGR_FIELDS 0x0F437FFFu /* Q, source, P, N and M; the rest keeps its reset value */
#define CFGR_SW_PLL 2u
#define CFGR_SWS_PLL (2u << 2)
#define CFGR_APB1_HALF (4u << 10)
#define AHB1ENR_GPIOA 1u
#define APB1ENR_TIM2 1u
#define APB1ENR_USART2 (1u << 17)

#define FLASH_ACR REGISTER(0x40023C00u)
#define ACR_WAIT_STATES 2u /* for 84 MHz on a supply of 2.7 V or more */
#define ACR_PREFETCH_AND_CACHES (7u << 8)

#define GPIOA_MODER REGISTER(0x40020000u)
#define GPIOA_PUPDR REGISTER(0x4002000Cu)
#define GPIOA_AFRL REGISTER(0x40020020u)

#define USART2_SR REGISTER(0x40004400u)
#define USART2_DR REGISTER(0x40004404u)
#define USART2_BRR REGISTER(0x40004408u)
#define USART2_CR1 REGISTER(0x4000440Cu)
#define USART2_IRQ 38u
#define SR_ORE (1u << 3)
#define SR_RXNE (1u << 5)
#define SR_TXE (1u << 7)
#define CR1_RE (1u << 2)
#define CR1_TE (1u << 3)
#define CR1_RXNEIE (1u << 5)
#define CR1_UE (1u << 13)

#define TIM2_CR1 REGISTER(0x40000000u)
#define TIM2_CNT REGISTER(0x40000024u)
#define TIM2_ARR REGISTER(0x4000002Cu)

#define DBGMCU_CR REGISTER(0xE0042004u)
#define DBG_SLEEP 1u
#define DEMCR REGISTER(0xE000EDFCu)
#define DEMCR_TRCENA (1u << 24)
#define DWT_CTRL REGISTER(0xE0001000u)
#define DWT_CYCCNT REGISTER(0xE0001004u)

/* 0 on a real chip. QEMU has no cycle counter, so there TIM2 counts instructions. */
static uint32_t instructions_per_tick;

static uint32_t ticks(void) { return TIM2_CNT; }

uint32_t pq_port_clock(void)
{
    return instructions_per_tick ? ticks() * instructions_per_tick : DWT_CYCCNT;
}

/* Returns the core's frequency. If the PLL does not lock, as in QEMU, the core stays on HSI. */
static uint32_t start_pll(void)
{
    uint32_t patience = 100000u;

    /* 16 MHz / M 16 * N 336 is a VCO of 336 MHz; / P 4 for the core, / Q 7 for the 48 MHz clock. */
    RCC_PLLCFGR = (RCC_PLLCFGR & ~PLLCFGR_FIELDS) | 16u | 336u << 6 | 1u << 16 | 7u << 24;
    RCC_CR |= CR_PLLON;
    while (!(RCC_CR & CR_PLLRDY)) {
        if (!--patience) return HSI_HZ;
    }
    FLASH_ACR = ACR_PREFETCH_AND_CACHES | ACR_WAIT_STATES;
    while ((FLASH_ACR & 7u) != ACR_WAIT_STATES) {
    }
    RCC_CFGR |= CFGR_APB1_HALF; /* APB1 may run at 42 MHz at most */
    RCC_CFGR |= CFGR_SW_PLL;
    while ((RCC_CFGR & 3u << 2) != CFGR_SWS_PLL) {
    }
    return PLL_HZ;
}

static void start_uart(uint32_t bus_hz)
{
    RCC_AHB1ENR |= AHB1ENR_GPIOA;
    RCC_APB1ENR |= APB1ENR_USART2;
    (void)RCC_APB1ENR; /* a peripheral's clock takes a few cycles to start */
    GPIOA_AFRL = (GPIOA_AFRL & ~0xFF00u) | 0x7700u; /* PA2 and PA3: function 7 */
    GPIOA_PUPDR = (GPIOA_PUPDR & ~0xF0u) | 0x40u;   /* PA3: pulled up, so a loose wire is idle */
    GPIOA_MODER = (GPIOA_MODER & ~0xF0u) | 0xA0u;   /* both: alternate function */
    USART2_BRR = (bus_hz + PQ_BAUD / 2u) / PQ_BAUD;
    USART2_CR1 = CR1_UE | CR1_TE | CR1_RE | CR1_RXNEIE;
}

void pq_port_open(pq_port *port)
{
    uint32_t core_hz = start_pll();

    start_uart(core_hz == PLL_HZ ? PLL_HZ / 2u : HSI_HZ);
    DBGMCU_CR |= DBG_SLEEP; /* so that a probe can attach, and reflash, while the core sleeps */
    DEMCR |= DEMCR_TRCENA;
    DWT_CTRL |= 1u;
    pq_spin(10);
    port->name = "STM32F4";
    port->clock_unit = PQ_CLOCK_CYCLES;
    port->core_hz = core_hz;
    if (!DWT_CYCCNT) {
        RCC_APB1ENR |= APB1ENR_TIM2;
        (void)RCC_APB1ENR;
        TIM2_ARR = 0xFFFFFFFFu;
        TIM2_CR1 = 1;
        instructions_per_tick = pq_instructions_per_tick(ticks);
        port->clock_unit = instructions_per_tick ? PQ_CLOCK_INSTRUCTIONS : PQ_CLOCK_NONE;
        port->core_hz = 0;
    }
}

uint8_t pq_port_read(void)
{
    /* Reading SR and then DR also clears an overrun. The lost byte fails its frame's CRC. */
    while (!(USART2_SR & (SR_RXNE | SR_ORE))) pq_sleep_until(USART2_IRQ);
    return (uint8_t)USART2_DR;
}

void pq_port_write(const uint8_t *bytes, size_t count)
{
    while (count--) {
        while (!(USART2_SR & SR_TXE)) {
        }
        USART2_DR = *bytes++;
    }
}
