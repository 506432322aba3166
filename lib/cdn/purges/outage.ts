import { performance } from '../../node/timers';

/** Tells a lasting failure from a passing one. */
export class Outage {
  isOn = false;
  #failingSince: number | undefined;

  /** `patience` is in milliseconds. */
  constructor(readonly patience: number) {}

  /** Takes the result of each try. Returns true for the one with which an outage begins. */
  note(hasFailed: boolean): boolean {
    const [wasOn, now] = [this.isOn, performance.now()];
    this.#failingSince = hasFailed ? (this.#failingSince ?? now) : undefined;
    this.isOn = now - (this.#failingSince ?? Infinity) >= this.patience;
    return this.isOn && !wasOn;
  }
}
