ALTER TABLE "apps" ADD COLUMN "use_entrypoint" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "apps" ADD COLUMN "init" boolean;--> statement-breakpoint
ALTER TABLE "deployments" ADD COLUMN "image_facts" jsonb;