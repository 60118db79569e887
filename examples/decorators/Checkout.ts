import { Config, Console, Context, type Effect, Schema } from "effect"
import { Decorators } from "effect-flows/definitions"

export class Unavailable extends Schema.TaggedError<Unavailable>()("Unavailable", {}) {}

export class Payments extends Context.Service<
  Payments,
  { readonly charge: (cents: number) => Effect.Effect<void, Unavailable> }
>()("Payments") {}

@Decorators.definition({ name: "notify", parallel: true })
class Notify {
  @Decorators.task()
  email() {
    return Console.log("email sent")
  }

  @Decorators.task({ when: Config.withDefault(Config.Boolean("SEND_SMS"), false) })
  sms() {
    return Console.log("text message sent")
  }
}

@Decorators.definition({ name: "checkout" })
export class Checkout {
  @Decorators.reference(Notify)
  notifications!: Decorators.Built<typeof Notify>

  readonly cents: number

  constructor(cents: number) {
    this.cents = cents
  }

  @Decorators.task({ retry: 2, timeout: "5 seconds" })
  charge() {
    return Payments.use((payments) => payments.charge(this.cents))
  }

  @Decorators.workflow()
  notify() {
    return this.notifications
  }
}
